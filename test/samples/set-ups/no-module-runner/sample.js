export default {
  title: 'no module runner',
  config: { experimental: { viteModuleRunner: false, nodeLoader: false } },
  order: ['plain', 'plain', 'with-hooks', 'with-hooks', 'plain', 'plain'],
  starts: 3,
  workers: 3,
  isolated: [
    "hooks.js:4 registers a hook as it loads, which only Vite's module runner could repeat",
    "hooks.js:4 registers a hook as it loads, which only Vite's module runner could repeat",
  ],
}
