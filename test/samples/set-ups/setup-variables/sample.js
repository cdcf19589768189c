export default {
  title: 'a setup file whose variables differ for each file',
  config: { setupFiles: ['./setup.ts'] },
  order: ['first', 'second'],
  starts: 2,
}
