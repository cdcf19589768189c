export default {
  title: 'a spy that its object will not let go of',
  order: ['spies', 'spies'],
  starts: 2,
  workers: 2,
  isolated: ['it spies on greet in a way that cannot be undone'],
}
