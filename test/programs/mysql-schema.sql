create table a (id int auto_increment primary key, n int, ref int, ratio float default 0.1, twice int as (n * 2) stored);
create table b (id int auto_increment primary key, n int, ref int, doc json, bytes blob, at timestamp(3) null, foreign key (ref) references a (id) on delete cascade);
create table `odd ``näme` (n int, ref int, word varchar(9) collate utf8mb4_bin, hidden int default 7 invisible) default charset latin1;
create table log (id int auto_increment primary key, what text) auto_increment = 40;
set session sql_mode = concat(@@sql_mode, ',NO_AUTO_VALUE_ON_ZERO');
insert into a (id, n) values (0, 1), (1, 1), (2, 2); insert into b (n, ref, doc, bytes, at) values (1, 1, '{"b": 1}', x'00ff', '2020-01-02 03:04:05.678');
insert into `odd ``näme` (n) values (1), (1);
alter table a add foreign key (ref) references b (id) on delete set null;
create trigger second after insert on b for each row insert into log (what) values ('second');
create trigger first after insert on b for each row precedes second insert into log (what) values ('first');
create trigger gone before delete on a for each row insert into log (what) values ('gone');
create table posts (id int primary key, body text, fulltext (body), fulltext again (body) comment 'one,\ntwo'); insert into posts values (1, 'green tea'), (2, 'black coffee'), (3, 'orange juice');
create view seen as select n from a; create view a_view_of_a_view as select count(*) as total from seen;
create function doubled(n int) returns int deterministic return n * 2;
create procedure note() begin insert into log (what) values ('one'); insert into log (what) values ('two'); end;
create event nightly on schedule every 1 day starts '2037-01-01' disable do delete from log
