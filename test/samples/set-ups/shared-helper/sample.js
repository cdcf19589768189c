export default {
  title: 'a helper with hooks, spies and mock functions, which only some files import',
  order: ['with-helper', 'without-helper', 'imports-late', 'with-helper'],
  starts: 3,
}
