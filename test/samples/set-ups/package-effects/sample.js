export default {
  title: 'packages that set things up as they load',
  config: { globals: true },
  order: [
    'imports-kit',
    'imports-nothing',
    'imports-wrapper',
    'requires-late',
    'replaces-required',
    'requires-late',
  ],
  starts: 2,
  workers: 2,
  isolated: ['it replaces a module in require.cache'],
}
