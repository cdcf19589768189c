export default {
  title: 'what a file or its helper leaves in the modules of Node, and in Chai',
  order: ['leaves', 'with-helper', 'only-sees', 'with-helper', 'leaves'],
  starts: 3,
}
