export default {
  title: 'top-level await, and a circle of imports that a mock is part of',
  order: ['no-mock', 'mocks-mail', 'no-mock', 'mocks-right', 'no-mock', 'mocks-left', 'no-mock'],
  starts: 1,
}
