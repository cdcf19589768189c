export default {
  title: 'what cannot be put back or done again',
  order: ['hidden-contract', 'hidden-contract', 'freezes', 'msw', 'msw', 'plain-contract'],
  starts: 6,
  workers: 5,
  isolated: [
    'contract.ts:6 registers tests as it loads',
    'contract.ts:6 registers tests as it loads',
    'it changes JSON.parse in a way that cannot be undone',
    "it leaves a library's patch on the global fetch",
    "it leaves a library's patch on the global fetch",
    'plain-contract.ts:3 registers tests as it loads',
  ],
}
