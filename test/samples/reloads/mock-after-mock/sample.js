export default {
  title: 'one mock right after another',
  order: [
    'factory',
    'other-factory',
    'automock',
    'configured-automock',
    'automock',
    'other-module',
    'unused-factory',
    'no-mock',
  ],
  starts: 1,
}
