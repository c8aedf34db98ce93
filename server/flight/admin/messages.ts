// TEMPORARY
export type {
  AdminAnswers as Answers,
  AdminRequest as Request,
  ChangeReport,
  ListedFunction,
} from '../../protocol/index.js';
