export default {
  title: 'no context, and the user’s own `isolate: false`',
  config: { isolate: false },
  order: ['fakes-time', 'freezes', 'fakes-time'],
  starts: 0,
}
