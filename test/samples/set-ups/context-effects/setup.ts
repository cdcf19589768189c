globalThis.client = 'of the setup'
