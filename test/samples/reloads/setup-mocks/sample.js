export default {
  title: 'a mock in a setup file, and in a helper',
  config: { setupFiles: ['./setup.ts'] },
  order: [
    'setup-mock',
    'unmock',
    'setup-mock',
    'own-mock',
    'setup-mock',
    'helper-mock',
    'setup-mock',
    'helper-mock',
    'setup-mock',
  ],
  starts: 1,
}
