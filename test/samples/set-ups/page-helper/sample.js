export default {
  title: 'what a helper sets up in a DOM, for the files that import it',
  environments: ['jsdom', 'happy-dom'],
  config: { setupFiles: ['./setup.ts'] },
  order: ['leaves', 'without-helper', 'with-helper'],
  starts: 2,
}
