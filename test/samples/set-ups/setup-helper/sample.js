export default {
  title: 'a helper of a setup file that is named without its extension',
  config: { setupFiles: ['./setup'] },
  order: ['restores', 'restores'],
  starts: 1,
}
