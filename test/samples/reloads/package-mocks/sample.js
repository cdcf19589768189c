export default {
  title: 'mocks of packages and of Node’s modules',
  order: [
    'no-mock',
    'os',
    'no-mock',
    'fs',
    'no-mock',
    'factory',
    'no-mock',
    'automock',
    'no-mock',
    'spy',
    'no-mock',
  ],
  starts: 2,
}
