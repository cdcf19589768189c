export default {
  title: 'module state, a circle that depends on its entry, and a module that throws',
  order: ['enters-at-hen', 'fails-to-import', 'enters-at-egg', 'imports'],
  plugin: { reload: 'every-file' },
  starts: 1,
}
