export default {
  title: 'a server that a file leaves listening at a fixed address',
  order: ['listens', 'listens'],
  starts: 2,
  workers: 2,
  isolated: ['it leaves a server listening at a fixed address'],
}
