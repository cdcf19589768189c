export default {
  title: 'environments by comment',
  order: ['default', 'happy-dom', 'node', 'happy-dom-with-url'],
  starts: 3,
  workers: 3,
}
