export default {
  title: 'what cannot be put back or done again',
  order: ['hidden-contract', 'hidden-contract', 'freezes', 'msw', 'msw', 'plain-contract'],
  starts: 4,
  workers: 3,
  backwards: { workers: 4 },
  isolated: [
    'it changes JSON.parse in a way that cannot be undone',
    "it leaves a library's patch on the global fetch",
    "it leaves a library's patch on the global fetch",
  ],
}
