export default {
  title: 'what a file leaves in Node and in `expect`',
  order: ['leaves-all', 'replaces-globals', 'leaves-all-again'],
  starts: 1,
}
