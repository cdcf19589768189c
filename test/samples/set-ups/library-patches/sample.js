export default {
  title: 'patches that a library would not make again',
  order: ['restores-nock', 'restores-nock', 'tracer', 'tracer'],
  starts: 3,
  workers: 2,
  backwards: { workers: 3 },
  isolated: [
    "it leaves a library's patch on os.hostname",
    "it leaves a library's patch on os.hostname",
  ],
}
