if (!globalThis.ready) throw new Error('on purpose')
export const ok = 1
