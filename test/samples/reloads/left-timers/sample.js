export default {
  title: 'timers and listeners that a dropped module has left',
  order: ['polls', 'polls', 'polls'],
  starts: 1,
}
