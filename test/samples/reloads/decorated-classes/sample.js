export default {
  title: 'decorated classes, beside a kept context whose id is a class',
  order: ['no-mock', 'mocks-mail', 'no-mock', 'mocks-settings', 'no-mock'],
  starts: 2,
}
