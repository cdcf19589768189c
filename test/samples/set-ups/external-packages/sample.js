export default {
  title: 'packages that Node alone loads',
  config: { server: { deps: { external: [/node_modules/] } }, setupFiles: ['./setup.ts'] },
  configWithoutPlugin: { setupFiles: ['context-harness/setup', './setup.ts'] },
  order: ['uses-fixture', 'uses-fixture'],
  starts: 1,
}
