export default {
  title: 'network mocks that a file leaves on',
  order: ['nock', 'no-mock', 'undici', 'no-mock', 'nock'],
  starts: 1,
}
