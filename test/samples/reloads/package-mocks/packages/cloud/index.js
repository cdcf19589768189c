export const upload = () => 'real'
