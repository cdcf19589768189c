export default {
  title: 'mocks by an alias, of a missing module, and of what a kept module imports late',
  config: { alias: { '@mail': import.meta.dirname + '/mail.ts' } },
  order: ['no-mock', 'by-alias', 'no-mock', 'missing-module', 'no-mock'],
  starts: 2,
}
