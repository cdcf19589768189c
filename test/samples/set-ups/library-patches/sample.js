export default {
  title: 'patches that a library would not make again',
  order: ['restores-nock', 'restores-nock', 'tracer', 'tracer'],
  starts: 4,
  workers: 4,
  isolated: [
    "it leaves a library's patch on os.hostname",
    "it leaves a library's patch on os.hostname",
    'it takes back a patch that nock has made as it loaded',
    'it takes back a patch that nock has made as it loaded',
  ],
}
