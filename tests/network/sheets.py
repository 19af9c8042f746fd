"""The same mast in the layouts of operators and regulators."""

NOTICES = "".join(
    [
        "<HEAD>\nt_adm=SUI\n</HEAD>\n<NOTICE>\nt_adm_ref_id=Alder\nt_lat=+463140\nt_long=+0082552\n",
        "t_hgt_agl=45\nt_freq_assgn=600\nt_erp_h_dbw=30.0\n<ANT_DIAGR_H>\n",
        *(f"t_attn@azm{bearing:03}={bearing / 20}\n" for bearing in range(0, 360, 10)),
        "</ANT_DIAGR_H>\n</NOTICE>\n",
    ]
)
ESRI = """{"geometryType": "esriGeometryPoint", "spatialReference": {"wkid": 102100, "latestWkid": 3857},
"features": [{"attributes": {"id": "Alder", "height_m": 45, "max_kw": 1},
"geometry": {"x": 938547, "y": 5865331}}]}"""
REPORT = """Sites of the south
id,lat,lon,height,ERP,ERP unit
,deg,deg,ft,,
Alder,46.527778,8.431111,147.64,1,kW
Birch,46.541389,8.558333,60 m,63,dBm
2 rows selected
"""
