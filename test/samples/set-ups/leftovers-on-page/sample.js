export default {
  title: 'what a file leaves in a DOM',
  environments: ['jsdom', 'happy-dom'],
  order: ['leaves', 'leaves'],
  starts: 1,
}
