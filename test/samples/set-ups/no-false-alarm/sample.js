export default {
  title: 'a new symbol beside changed globals that no library has patched',
  order: ['marks', 'marks'],
  starts: 1,
}
