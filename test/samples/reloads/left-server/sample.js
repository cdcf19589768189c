export default {
  title: 'a kept context’s timer, and a server that a dropped module has left',
  order: ['no-server', 'no-server', 'with-server', 'no-server', 'no-server'],
  workers: 2,
  starts: 2,
  isolated: ['server.ts leaves a server running, which a reload cannot stop'],
}
