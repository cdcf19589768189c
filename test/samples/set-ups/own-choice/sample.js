export default {
  title: 'a context, and the user’s own `isolate: false`',
  config: { isolate: false },
  configWithoutPlugin: { isolate: true },
  order: ['uses-fixture', 'uses-fixture'],
  starts: 1,
}
