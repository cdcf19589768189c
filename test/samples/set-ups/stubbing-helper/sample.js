export default {
  title: 'a helper whose stubs a start reads',
  order: ['with-helper', 'without-helper', 'with-helper', 'without-helper'],
  starts: 3,
}
