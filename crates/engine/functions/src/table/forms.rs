//! The calls that the binder expands, or treats in a way of their own.

use fuselane_types::DataType;

/// What the binder knows a function as, so that it compares no names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// When the statement began, as this type.
    Clock(DataType),
    Age,
    Coalesce,
    IfNull,
    NullIf,
    If,
    Remainder,
    Quotient,
    /// `greatest` or `least`.
    Extreme,
    Grouping,
    /// A cast to the type of the second argument.
    CastLike,
    Try,
    /// The window function that interpolates.
    Fill,
    Session(SessionForm),
    Catalog(CatalogForm),
    /// The table functions `query` and `query_table`.
    QueryText,
    QueryTable,
    Rows(RowsForm),
    Nested(NestedForm),
    Collection(CollectionForm),
    Aggregate(AggregateForm),
    Window(WindowForm),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CatalogForm {
    Database,
    Schema,
    NextValue,
    CurrentValue,
    LastValue,
    SetValue,
    SerialSequence,
    SetConfig,
    MergeAction,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SessionForm {
    Variable,
    Setting,
    SetSeed,
    Random,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RowsForm {
    Series {
        includes_end: bool,
    },
    Unnest,
    Subscripts,
    /// The rows are the elements of the list that the function table gives. Their column has this
    /// name, or else the function's.
    Listed(Option<&'static str>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CollectionForm {
    /// It takes JSON and a path, which may have wildcards.
    AtPath,
    /// That other function, at the path that all further arguments make.
    AtSteps(&'static str),
    /// `list_aggregate`.
    Aggregate,
    /// With a list among its arguments, it means that other function.
    ForLists(&'static str),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NestedForm {
    List,
    Array,
    Map,
    Row,
    Struct,
    Insert,
    Update,
    /// What a subscript does, whatever it is applied to.
    Extract,
    /// These two are also functions of text.
    Length,
    Contains,
    Transform,
    Filter,
    Reduce,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AggregateForm {
    Count,
    CountRows,
    CountIf,
    Sum,
    Average,
    Min,
    Max,
    AnyValue,
    First,
    Last,
    /// Picks a row by its second argument.
    ByKey,
    ApproxCountDistinct,
    Quantile,
    /// A quantile that is written with `WITHIN GROUP`.
    Percentile,
    Mode,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WindowForm {
    RowNumber,
    Rank,
    DenseRank,
    PercentRank,
    CumeDist,
    Ntile,
    Lag,
    Lead,
    FirstValue,
    LastValue,
    NthValue,
}

/// A function's other names have the form of its first, unless they are listed themselves.
pub(crate) static FORMS: &[(&str, Form)] = {
    use AggregateForm::*;
    use Form::*;
    use WindowForm::*;
    &[
        ("now", Clock(DataType::TimestampTz)),
        ("localtimestamp", Clock(DataType::Timestamp)),
        ("current_date", Clock(DataType::Date)),
        ("current_time", Clock(DataType::Time)),
        ("age", Age),
        ("coalesce", Coalesce),
        ("ifnull", IfNull),
        ("nullif", NullIf),
        ("if", If),
        ("mod", Remainder),
        ("div", Quotient),
        ("greatest", Extreme),
        ("least", Extreme),
        ("grouping", Grouping),
        ("cast_to_type", CastLike),
        ("try", Try),
        ("fill", Fill),
        ("getvariable", Session(SessionForm::Variable)),
        ("current_setting", Session(SessionForm::Setting)),
        ("setseed", Session(SessionForm::SetSeed)),
        ("random", Session(SessionForm::Random)),
        ("current_database", Catalog(CatalogForm::Database)),
        ("current_schema", Catalog(CatalogForm::Schema)),
        ("nextval", Catalog(CatalogForm::NextValue)),
        ("currval", Catalog(CatalogForm::CurrentValue)),
        ("lastval", Catalog(CatalogForm::LastValue)),
        ("setval", Catalog(CatalogForm::SetValue)),
        ("pg_get_serial_sequence", Catalog(CatalogForm::SerialSequence)),
        ("set_config", Catalog(CatalogForm::SetConfig)),
        ("merge_action", Catalog(CatalogForm::MergeAction)),
        ("query", QueryText),
        ("query_table", QueryTable),
        ("generate_series", Rows(RowsForm::Series { includes_end: true })),
        ("range", Rows(RowsForm::Series { includes_end: false })),
        ("unnest", Rows(RowsForm::Unnest)),
        ("generate_subscripts", Rows(RowsForm::Subscripts)),
        ("list_value", Nested(NestedForm::List)),
        ("array_value", Nested(NestedForm::Array)),
        ("map", Nested(NestedForm::Map)),
        ("row", Nested(NestedForm::Row)),
        ("struct_pack", Nested(NestedForm::Struct)),
        ("struct_insert", Nested(NestedForm::Insert)),
        ("struct_update", Nested(NestedForm::Update)),
        ("struct_extract", Nested(NestedForm::Extract)),
        ("list_extract", Nested(NestedForm::Extract)),
        ("length", Nested(NestedForm::Length)),
        ("contains", Nested(NestedForm::Contains)),
        ("list_transform", Nested(NestedForm::Transform)),
        ("list_filter", Nested(NestedForm::Filter)),
        ("list_reduce", Nested(NestedForm::Reduce)),
        ("json_extract", Collection(CollectionForm::AtPath)),
        ("json_extract_string", Collection(CollectionForm::AtPath)),
        ("json_value", Collection(CollectionForm::AtPath)),
        ("json_exists", Collection(CollectionForm::AtPath)),
        ("json_array_length", Collection(CollectionForm::AtPath)),
        ("json_keys", Collection(CollectionForm::AtPath)),
        ("json_type", Collection(CollectionForm::AtPath)),
        ("json_extract_path", Collection(CollectionForm::AtSteps("json_extract"))),
        ("json_extract_path_text", Collection(CollectionForm::AtSteps("json_extract_string"))),
        ("list_aggregate", Collection(CollectionForm::Aggregate)),
        ("concat", Collection(CollectionForm::ForLists("list_concat"))),
        ("repeat", Collection(CollectionForm::ForLists("list_repeat"))),
        ("regexp_extract", Collection(CollectionForm::ForLists("regexp_extract_struct"))),
        ("json_each", Rows(RowsForm::Listed(None))),
        ("json_tree", Rows(RowsForm::Listed(None))),
        ("jsonb_each", Rows(RowsForm::Listed(None))),
        ("json_each_text", Rows(RowsForm::Listed(None))),
        ("json_array_elements", Rows(RowsForm::Listed(Some("value")))),
        ("json_array_elements_text", Rows(RowsForm::Listed(Some("value")))),
        ("json_object_keys", Rows(RowsForm::Listed(None))),
        ("jsonb_path_query", Rows(RowsForm::Listed(None))),
        ("string_to_table", Rows(RowsForm::Listed(None))),
        ("regexp_split_to_table", Rows(RowsForm::Listed(None))),
        ("count", Aggregate(Count)),
        ("count_star", Aggregate(CountRows)),
        ("count_if", Aggregate(CountIf)),
        ("sum", Aggregate(Sum)),
        ("avg", Aggregate(Average)),
        ("min", Aggregate(Min)),
        ("max", Aggregate(Max)),
        ("any_value", Aggregate(AnyValue)),
        ("first", Aggregate(First)),
        ("last", Aggregate(Last)),
        ("arg_min", Aggregate(ByKey)),
        ("arg_max", Aggregate(ByKey)),
        ("approx_count_distinct", Aggregate(ApproxCountDistinct)),
        ("quantile_cont", Aggregate(Quantile)),
        ("quantile_disc", Aggregate(Quantile)),
        ("percentile_cont", Aggregate(Percentile)),
        ("percentile_disc", Aggregate(Percentile)),
        ("mode", Aggregate(Mode)),
        ("row_number", Window(RowNumber)),
        ("rank", Window(Rank)),
        ("dense_rank", Window(DenseRank)),
        ("percent_rank", Window(PercentRank)),
        ("cume_dist", Window(CumeDist)),
        ("ntile", Window(Ntile)),
        ("lag", Window(Lag)),
        ("lead", Window(Lead)),
        ("first_value", Window(FirstValue)),
        ("last_value", Window(LastValue)),
        ("nth_value", Window(NthValue)),
    ]
};

impl Form {
    /// The names that can come before `OVER` and have a form, for suggestions.
    pub fn windowed_names() -> impl Iterator<Item = &'static str> {
        let is_windowed = |form: &Self| matches!(form, Self::Window(_) | Self::Aggregate(_));
        FORMS.iter().filter(move |(_, form)| is_windowed(form)).map(|(name, _)| *name)
    }
}
