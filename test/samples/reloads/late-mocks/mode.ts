export const mode = [process.env.MODE_OF_SHOP, globalThis.flag]
