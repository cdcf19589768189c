export default {
  title: 'Testing Library, with its clean-up and without',
  config: { environment: 'jsdom', globals: true },
  order: ['with-cleanup', 'pure', 'with-cleanup'],
  starts: 1,
}
