export default {
  title: 'observers and animations in a DOM',
  environments: ['jsdom', 'happy-dom'],
  order: ['with-helper', 'without-helper', 'with-helper'],
  starts: 1,
}
