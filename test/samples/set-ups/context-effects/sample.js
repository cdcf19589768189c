export default {
  title: 'what a context sets up, as it starts and as it builds a lazy bean',
  config: { environment: 'happy-dom', setupFiles: ['./setup.ts'] },
  order: ['uses-context', 'uses-context'],
  starts: 1,
}
