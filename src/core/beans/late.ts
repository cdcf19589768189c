import type { Bean } from '../state/bean.js'

// A look-up is late if no build surrounds it. Whoever makes one may keep the bean, and is no dependant of it.

let isTestAsking = false

/** Makes a look-up for the test itself, which no bean can keep. */
export function askForTest<T>(lookUp: () => T): T {
  const outer = isTestAsking
  isTestAsking = true
  try {
    return lookUp()
  } finally {
    isTestAsking = outer
  }
}

export function noteLateLookUp(bean: Bean): void {
  if (isTestAsking) return
  bean.wasLookedUpLate = true
  bean.layer?.guard?.lookedUpLate(bean.value)
}
