export default {
  title: 'observers in a DOM',
  environments: ['jsdom', 'happy-dom'],
  order: ['with-helper', 'without-helper', 'with-helper'],
  starts: 1,
}
