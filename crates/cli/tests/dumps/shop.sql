--
-- PostgreSQL database dump
--

\restrict SKhxe5Nv5bcXzYFN6vZK7F2RcBUC3tl4sRz471usmzhTs8AbH6WoCeXfXR0cOWe

-- Dumped from database version 15.18 (Debian 15.18-0+deb12u1)
-- Dumped by pg_dump version 15.18 (Debian 15.18-0+deb12u1)

SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

--
-- Name: sales; Type: SCHEMA; Schema: -; Owner: postgres
--

CREATE SCHEMA sales;


ALTER SCHEMA sales OWNER TO postgres;

--
-- Name: SCHEMA sales; Type: COMMENT; Schema: -; Owner: postgres
--

COMMENT ON SCHEMA sales IS 'money';


--
-- Name: email; Type: DOMAIN; Schema: public; Owner: postgres
--

CREATE DOMAIN public.email AS text;


ALTER DOMAIN public.email OWNER TO postgres;

--
-- Name: mood; Type: TYPE; Schema: public; Owner: postgres
--

CREATE TYPE public.mood AS ENUM (
    'sad',
    'ok',
    'it''s good'
);


ALTER TYPE public.mood OWNER TO postgres;

--
-- Name: pair; Type: TYPE; Schema: public; Owner: postgres
--

CREATE TYPE public.pair AS (
	x integer,
	y text
);


ALTER TYPE public.pair OWNER TO postgres;

--
-- Name: posint; Type: DOMAIN; Schema: public; Owner: postgres
--

CREATE DOMAIN public.posint AS integer NOT NULL
	CONSTRAINT posint_check CHECK ((VALUE > 0));


ALTER DOMAIN public.posint OWNER TO postgres;

SET default_tablespace = '';

SET default_table_access_method = heap;

--
-- Name: customer; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.customer (
    id integer NOT NULL,
    name character varying(40) DEFAULT 'anon'::character varying NOT NULL,
    code character(3),
    mail public.email,
    m public.mood DEFAULT 'ok'::public.mood,
    born date,
    created timestamp with time zone DEFAULT now(),
    seen timestamp(3) without time zone DEFAULT CURRENT_TIMESTAMP,
    active boolean DEFAULT true,
    u uuid DEFAULT gen_random_uuid(),
    tags text[] DEFAULT '{}'::text[],
    nums integer[],
    doc jsonb DEFAULT '{}'::jsonb,
    j json,
    pic bytea,
    dur interval,
    t time without time zone,
    r real,
    d double precision,
    n numeric,
    status character varying(10),
    p public.pair,
    k public.posint DEFAULT 1,
    CONSTRAINT customer_born_check CHECK ((born > '1900-01-01'::date)),
    CONSTRAINT customer_status_check CHECK (((status)::text = ANY ((ARRAY['a'::character varying, 'b'::character varying])::text[])))
);


ALTER TABLE public.customer OWNER TO postgres;

--
-- Name: TABLE customer; Type: COMMENT; Schema: public; Owner: postgres
--

COMMENT ON TABLE public.customer IS 'people';


--
-- Name: COLUMN customer.name; Type: COMMENT; Schema: public; Owner: postgres
--

COMMENT ON COLUMN public.customer.name IS 'it''s a name';


--
-- Name: customer_id_seq; Type: SEQUENCE; Schema: public; Owner: postgres
--

CREATE SEQUENCE public.customer_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;


ALTER TABLE public.customer_id_seq OWNER TO postgres;

--
-- Name: customer_id_seq; Type: SEQUENCE OWNED BY; Schema: public; Owner: postgres
--

ALTER SEQUENCE public.customer_id_seq OWNED BY public.customer.id;


--
-- Name: empty; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.empty (
    a integer
)
WITH (fillfactor='80');


ALTER TABLE public.empty OWNER TO postgres;

--
-- Name: ticket; Type: SEQUENCE; Schema: public; Owner: postgres
--

CREATE SEQUENCE public.ticket
    START WITH 5
    INCREMENT BY 3
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;


ALTER TABLE public.ticket OWNER TO postgres;

--
-- Name: orders; Type: TABLE; Schema: sales; Owner: postgres
--

CREATE TABLE sales.orders (
    id bigint NOT NULL,
    customer integer,
    price numeric(10,2),
    qty smallint DEFAULT 1,
    total numeric GENERATED ALWAYS AS ((price * (qty)::numeric)) STORED,
    ticket bigint DEFAULT nextval('public.ticket'::regclass),
    "Odd Name" text COLLATE pg_catalog."C",
    CONSTRAINT orders_price_check CHECK ((price >= (0)::numeric))
);


ALTER TABLE sales.orders OWNER TO postgres;

--
-- Name: big; Type: VIEW; Schema: sales; Owner: postgres
--

CREATE VIEW sales.big AS
 SELECT o.id,
    c.name,
    sum(o.total) AS total,
    count(*) FILTER (WHERE (((c.name)::text ~~ 'a%'::text) AND ((c.status)::text = ANY ((ARRAY['a'::character varying, 'b'::character varying])::text[])))) AS n,
    max(EXTRACT(year FROM c.born)) AS y
   FROM (sales.orders o
     JOIN public.customer c ON ((c.id = o.customer)))
  WHERE ((c.created > '2020-01-01 00:00:00+00'::timestamp with time zone) AND ((c.name)::text !~~* 'z%'::text))
  GROUP BY o.id, c.name;


ALTER TABLE sales.big OWNER TO postgres;

--
-- Name: VIEW big; Type: COMMENT; Schema: sales; Owner: postgres
--

COMMENT ON VIEW sales.big IS 'v';


--
-- Name: orders_id_seq; Type: SEQUENCE; Schema: sales; Owner: postgres
--

ALTER TABLE sales.orders ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME sales.orders_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: customer id; Type: DEFAULT; Schema: public; Owner: postgres
--

ALTER TABLE ONLY public.customer ALTER COLUMN id SET DEFAULT nextval('public.customer_id_seq'::regclass);


--
-- Data for Name: customer; Type: TABLE DATA; Schema: public; Owner: postgres
--

COPY public.customer (id, name, code, mail, m, born, created, seen, active, u, tags, nums, doc, j, pic, dur, t, r, d, n, status, p, k) FROM stdin;
1	tab\there\nnew\\line; é	ab 	a@b	it's good	2000-02-29	2027-01-01 10:48:08.059131+00	2027-01-01 10:48:08.059	t	5141c499-1255-4651-830b-7d4afa244cbf	{"a b","c\\"d",NULL,"NULL","","x\\\\y","{z}"}	{1,NULL,3}	{"a": [1, "x\\ny"]}	{"b": 1}	\\x00ff5c	1 year 2 mons -3 days +04:05:06.7	24:00:00	NaN	-Infinity	1.123456789012345678901	a	(1,"a b")	1
2		\N	\N	\N	1999-12-31	2027-01-01 10:48:08.059131+00	2027-01-01 10:48:08.059	t	f6245a22-89b8-4a07-9789-56dfe994fcb7	\N	{}	\N	\N	\\x	\N	\N	1.5	1e+300	100	\N	\N	1
3	\\.	\N	\N	\N	\N	2027-01-01 10:48:08.059131+00	2027-01-01 10:48:08.059	t	7ce3999c-0be9-4238-b54a-7a47094f039b	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	\N	(,"")	1
\.


--
-- Data for Name: empty; Type: TABLE DATA; Schema: public; Owner: postgres
--

COPY public.empty (a) FROM stdin;
\.


--
-- Data for Name: orders; Type: TABLE DATA; Schema: sales; Owner: postgres
--

COPY sales.orders (id, customer, price, qty, ticket, "Odd Name") FROM stdin;
1	1	9.99	2	5	\N
2	2	\N	1	8	\N
\.


--
-- Name: customer_id_seq; Type: SEQUENCE SET; Schema: public; Owner: postgres
--

SELECT pg_catalog.setval('public.customer_id_seq', 3, true);


--
-- Name: ticket; Type: SEQUENCE SET; Schema: public; Owner: postgres
--

SELECT pg_catalog.setval('public.ticket', 8, true);


--
-- Name: orders_id_seq; Type: SEQUENCE SET; Schema: sales; Owner: postgres
--

SELECT pg_catalog.setval('sales.orders_id_seq', 2, true);


--
-- Name: customer customer_mail_key; Type: CONSTRAINT; Schema: public; Owner: postgres
--

ALTER TABLE ONLY public.customer
    ADD CONSTRAINT customer_mail_key UNIQUE (mail);


--
-- Name: customer customer_pkey; Type: CONSTRAINT; Schema: public; Owner: postgres
--

ALTER TABLE ONLY public.customer
    ADD CONSTRAINT customer_pkey PRIMARY KEY (id);


--
-- Name: orders orders_customer_ticket_key; Type: CONSTRAINT; Schema: sales; Owner: postgres
--

ALTER TABLE ONLY sales.orders
    ADD CONSTRAINT orders_customer_ticket_key UNIQUE (customer, ticket);


--
-- Name: orders orders_pkey; Type: CONSTRAINT; Schema: sales; Owner: postgres
--

ALTER TABLE ONLY sales.orders
    ADD CONSTRAINT orders_pkey PRIMARY KEY (id);


--
-- Name: customer_code_idx; Type: INDEX; Schema: public; Owner: postgres
--

CREATE INDEX customer_code_idx ON public.customer USING hash (code);


--
-- Name: customer_doc_idx; Type: INDEX; Schema: public; Owner: postgres
--

CREATE INDEX customer_doc_idx ON public.customer USING gin (doc);


--
-- Name: customer_lower_idx; Type: INDEX; Schema: public; Owner: postgres
--

CREATE INDEX customer_lower_idx ON public.customer USING btree (lower((name)::text));


--
-- Name: customer_name_idx; Type: INDEX; Schema: public; Owner: postgres
--

CREATE INDEX customer_name_idx ON public.customer USING btree (name);


--
-- Name: orders_price_idx; Type: INDEX; Schema: sales; Owner: postgres
--

CREATE INDEX orders_price_idx ON sales.orders USING btree (price DESC NULLS LAST) WHERE (qty > 1);


--
-- Name: orders orders_customer_fkey; Type: FK CONSTRAINT; Schema: sales; Owner: postgres
--

ALTER TABLE ONLY sales.orders
    ADD CONSTRAINT orders_customer_fkey FOREIGN KEY (customer) REFERENCES public.customer(id) ON DELETE CASCADE DEFERRABLE INITIALLY DEFERRED;


--
-- Name: SCHEMA sales; Type: ACL; Schema: -; Owner: postgres
--

GRANT USAGE ON SCHEMA sales TO reader;


--
-- Name: TABLE customer; Type: ACL; Schema: public; Owner: postgres
--

GRANT SELECT ON TABLE public.customer TO reader;


--
-- PostgreSQL database dump complete
--

\unrestrict SKhxe5Nv5bcXzYFN6vZK7F2RcBUC3tl4sRz471usmzhTs8AbH6WoCeXfXR0cOWe

