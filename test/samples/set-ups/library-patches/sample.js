export default {
  title: 'patches that a library would not make again',
  order: ['restores-nock', 'restores-nock', 'tracer', 'tracer'],
  starts: 3,
  workers: 2,
  backwards: { workers: 3, isolated: Array(2).fill("it leaves a library's patch on os.hostname") },
  isolated: ["it leaves a library's patch on os.hostname"],
}
