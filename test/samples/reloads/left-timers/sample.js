export default {
  title: 'timers and listeners that a dropped module, or a test on a bean, has left',
  order: ['polls', 'polls', 'has-bean-poll', 'has-bean-poll', 'polls'],
  starts: 1,
}
