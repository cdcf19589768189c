export default {
  title: 'a module that binds itself on an exported container',
  order: ['no-mock', 'mocks-clock', 'no-mock'],
  starts: 3,
}
