export default {
  title: 'a circle that one file closes with a late import is none for the next',
  order: ['closes-circle', 'imports-both', 'closes-circle'],
  plugin: { reload: 'every-file' },
  starts: 0,
}
