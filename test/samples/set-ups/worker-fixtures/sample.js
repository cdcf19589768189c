export default {
  title: 'fixtures that last for a worker',
  order: ['uses-fixtures', 'uses-fixtures'],
  starts: 1,
}
