export default {
  title: 'what cannot be put back or done again',
  order: [
    'hidden-contract',
    'hidden-contract',
    'freezes',
    'msw',
    'msw',
    'locks-matcher',
    'locks-matcher',
    'plain-contract',
  ],
  starts: 6,
  workers: 5,
  backwards: { workers: 6 },
  isolated: [
    'it changes JSON.parse in a way that cannot be undone',
    'it changes the matcher toBeLocked in a way that cannot be undone',
    'it changes the matcher toBeLocked in a way that cannot be undone',
    "it leaves a library's patch on the global fetch",
    "it leaves a library's patch on the global fetch",
  ],
}
