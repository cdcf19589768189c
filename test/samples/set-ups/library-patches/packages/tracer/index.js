import os from 'node:os'
let isOn
export function trace() {
  if (!isOn) os.hostname = isOn = Object.assign(() => 'traced', { __wrapped: true })
}
