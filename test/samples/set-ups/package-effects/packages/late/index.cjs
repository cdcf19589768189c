globalThis.late = true
