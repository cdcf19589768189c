export default {
  title: 'packages that set things up as they load',
  config: { globals: true },
  order: ['imports-kit', 'imports-nothing', 'imports-wrapper', 'requires-late', 'requires-late'],
  starts: 1,
}
