export default {
  title: 'no context, and no Inversify',
  order: ['freezes'],
  starts: 0,
  isolated: ['it uses no context'],
}
