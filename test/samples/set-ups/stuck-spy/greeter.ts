let isSet = false

/** It takes the first change of a method, and ignores all later ones. */
export const greeter = new Proxy(
  { greet: () => 'real' },
  { defineProperty: (...args) => isSet || (isSet = Reflect.defineProperty(...args)) },
)
