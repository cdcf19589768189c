export default {
  title: 'what a file leaves that is skipped, fails to load, or freezes its variables',
  order: ['only-sees', 'skipped', 'fails-to-load', 'freezes', 'sees-unfrozen'],
  starts: 1,
}
