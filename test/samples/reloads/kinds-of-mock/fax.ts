export const fax = () => 'real'
