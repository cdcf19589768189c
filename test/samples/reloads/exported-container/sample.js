export default {
  title: 'a container that a module exports, and classes that list themselves',
  order: ['no-mock', 'mocks-mail', 'no-mock'],
  starts: 2,
}
